describe = executable('describe', 'describe.cpp',
  objects: harl.extract_all_objects(recursive: false),
  cpp_args: strict,
  override_options: ['optimization=0'],
  dependencies: cli_dependencies)

datadir = get_option('datadir')
described = {
  'harl.1': ['../docs/man/harl.1.in', get_option('mandir') / 'man1'],
  'harl-example.1': ['../docs/man/harl-example.1.in', get_option('mandir') / 'man1'],
  'harl-config.5': ['../docs/man/harl-config.5.in', get_option('mandir') / 'man5'],
  'libharl.7': ['../docs/man/libharl.7.in', get_option('mandir') / 'man7'],
  'harl': ['harl.bash.in', datadir / 'bash-completion/completions'],
}
foreach name, places : described
  custom_target('described-' + name, input: places[0], output: name,
    command: [describe, '@INPUT@'], capture: true, install: true, install_dir: places[1])
endforeach

module_directory = datadir / 'modulefiles/harl'
steps_up = []
foreach part : module_directory.split('/')
  steps_up += '..'
endforeach
configure_file(input: 'modulefile.in', output: meson.project_version(),
  configuration: {
    'VERSION': meson.project_version(),
    'TO_PREFIX': '/'.join(steps_up),
    'BINDIR': get_option('bindir'),
    'LIBDIR': get_option('libdir'),
  },
  install_dir: module_directory)

install_subdir('../docs', strip_directory: true, exclude_directories: ['man'],
  install_dir: datadir / 'doc/harl')
install_data('../LICENSE', rename: 'copyright', install_dir: datadir / 'doc/harl')
install_data('../examples/checkpoint.c', '../examples/checkpoint_cells.h', '../examples/job.slurm',
  install_dir: datadir / 'doc/harl/examples')
