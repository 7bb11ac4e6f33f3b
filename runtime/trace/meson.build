runtime_sources += files('chunk.cpp', 'load.cpp', 'reader.cpp', 'writer.cpp')
