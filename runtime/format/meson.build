runtime_sources += files(
  'copy_record.cpp', 'counters.cpp', 'options.cpp', 'part_map.cpp', 'pointer.cpp', 'record.cpp', 'state.cpp',
)
