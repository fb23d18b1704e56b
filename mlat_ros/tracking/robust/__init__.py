"""The default filter, `m_ekf`. Start at `update.py`."""
