# These libraries are used as headers alone, so that libharl.so loads none of them into a program.
foreach header : ['tl/expected.hpp', 'toml++/toml.h', 'xxhash.h']
  cpp.has_header(header, required: true)
endforeach

runtime_sources = []
# What no read or write waits for is compiled for size: every preloaded program maps all of it.
seldom_run_sources = []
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

runtime_settings = {
  'include_directories': top,
  'cpp_pch': common_pch,
  'cpp_args': strict + ['-ffunction-sections', '-fdata-sections'],
  'gnu_symbol_visibility': 'inlineshidden',
  'dependencies': [threads, dl, json],
}
for_size = get_option('optimization') == '2' ? ['optimization=s'] : []
seldom_run_lib = static_library('harl-seldom-run', seldom_run_sources, kwargs: runtime_settings,
  override_options: for_size)
runtime_lib = static_library('harl-runtime', runtime_sources, kwargs: runtime_settings,
  link_whole: seldom_run_lib)
# Apart, or a unity build would bring the C++ library's locales into libharl.so, and start them in every program.
calibrate_lib = static_library('harl-calibrate', calibrate_sources, kwargs: runtime_settings,
  override_options: for_size)
runtime = declare_dependency(
  link_with: [calibrate_lib, runtime_lib], include_directories: top, dependencies: [threads, dl, json])
