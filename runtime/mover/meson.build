runtime_sources += files('gate.cpp', 'lease.cpp', 'mover.cpp', 'removal.cpp')
