runtime_sources += files('gauge.cpp', 'threshold.cpp')
