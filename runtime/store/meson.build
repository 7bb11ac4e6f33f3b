runtime_sources += files('device.cpp')
