runtime_sources += files('coverage.cpp', 'family.cpp', 'paths.cpp', 'screen.cpp')
seldom_run_sources += files(
  'config.cpp', 'document_files.cpp', 'documents.cpp', 'input.cpp', 'installation.cpp', 'rules.cpp',
  'surroundings.cpp', 'trimming.cpp', 'workspace.cpp',
)

# Each directory relative to the other, so that an installed tree can be moved.
install_paths = configuration_data()
foreach name, ends : {'HARL_LIB_TO_BIN': ['libdir', 'bindir'], 'HARL_BIN_TO_LIB': ['bindir', 'libdir']}
  steps = []
  foreach part : get_option(ends[0]).split('/')
    steps += '..'
  endforeach
  install_paths.set_quoted(name, '/'.join(steps) / get_option(ends[1]))
endforeach
configure_file(output: 'install_paths.hpp', configuration: install_paths)
