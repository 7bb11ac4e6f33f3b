runtime_sources += files(
  'addresses.cpp', 'apart.cpp', 'checksum.cpp', 'copy.cpp', 'direct_calls.cpp', 'files.cpp', 'held_fd.cpp',
  'id.cpp', 'log.cpp', 'memory.cpp', 'result.cpp', 'section.cpp', 'shared_memory.cpp', 'text.cpp',
  'user.cpp',
)
