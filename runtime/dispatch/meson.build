runtime_sources += files('workers.cpp', 'vectored.cpp')
