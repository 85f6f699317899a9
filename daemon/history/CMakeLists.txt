# History on disk: see history.h.
