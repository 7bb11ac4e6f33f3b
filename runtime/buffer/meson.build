runtime_sources += files('frames.cpp', 'load.cpp', 'read_ahead.cpp')
