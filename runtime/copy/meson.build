runtime_sources += files('blocks.cpp', 'original.cpp', 'reader.cpp', 'stored_copy.cpp', 'sums.cpp')
seldom_run_sources += files('copy_record_file.cpp', 'target.cpp')
