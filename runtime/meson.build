runtime_sources = is_old_system ? files('compat/old_system.cpp') : []
# What no read or write waits for is compiled for size: every preloaded program maps all of it.
seldom_run_sources = []
# What libharl.so does not use. In one unit with the rest, it would bring libm and the C++ library's locales into
# every preloaded program.
command_sources = []
subdir('base')
subdir('layout')
subdir('dispatch')
subdir('format')
subdir('device')
subdir('file')
subdir('buffer')
subdir('copy')
subdir('mover')
subdir('small')
subdir('check')
subdir('workspace')
subdir('trace')
subdir('gain')
subdir('session')
subdir('calibrate')

runtime_needs = [threads, dl, json, headers['tl-expected']]
runtime_settings = {
  'include_directories': top,
  'cpp_pch': common_pch,
  'cpp_args': strict + ['-ffunction-sections', '-fdata-sections'],
  'gnu_symbol_visibility': 'inlineshidden',
  'dependencies': runtime_needs + headers['libxxhash'],
}
seldom_run_lib = static_library('harl-seldom-run', seldom_run_sources,
  kwargs: runtime_settings + {'dependencies': runtime_needs + headers['tomlplusplus']},
  override_options: get_option('optimization') == '2' ? ['optimization=s'] : [])
runtime_lib = static_library('harl-runtime', runtime_sources, kwargs: runtime_settings,
  link_whole: seldom_run_lib)
command_lib = static_library('harl-for-commands', command_sources, kwargs: runtime_settings)
runtime = declare_dependency(
  link_with: [command_lib, runtime_lib], include_directories: top, dependencies: runtime_needs)
