runtime_sources += files('turns.cpp', 'workers.cpp', 'vectored.cpp')
