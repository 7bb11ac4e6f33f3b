command_sources += files('calibrate.cpp', 'disk.cpp', 'probe.cpp')
