// Loads a library and unloads it. As a C program, it starts without an unwinder.
#include <dlfcn.h>
#include <stddef.h>

int main(int argc, char** argv) {
  void* plugin = dlopen(argv[argc - 1], RTLD_NOW);
  return plugin == NULL || dlclose(plugin) != 0;
}
