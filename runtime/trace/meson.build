runtime_sources += files('chunk.cpp', 'reader.cpp', 'writer.cpp')
command_sources += files('load.cpp', 'sampler.cpp', 'superseded.cpp', 'survey.cpp', 'thinning.cpp')
