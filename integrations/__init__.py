"""subbin inside other programs. Each module needs its host, so none is imported here."""
