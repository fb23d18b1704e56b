"""The default filter, `m_ekf`. Start at `take.py`; `trust.py` makes every decision."""
