runtime_sources += files('chunk.cpp', 'load.cpp', 'reader.cpp', 'thinning.cpp', 'writer.cpp')
