/**/tracker:
  ros__parameters:
    filter: m_ekf
    track_timeout: 20
    follow: [123E45, 000123]
