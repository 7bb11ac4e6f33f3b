runtime_sources += files(
  'apart.cpp',
  'checksum.cpp', 'files.cpp', 'held_fd.cpp', 'id.cpp', 'log.cpp', 'result.cpp', 'section.cpp',
  'text.cpp',
)
