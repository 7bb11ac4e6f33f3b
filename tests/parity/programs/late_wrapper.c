// A second preload, which looks for libc's functions only when it first needs them.
#include <dlfcn.h>
#include <unistd.h>

int fsync(int fd) { return ((int (*)(int))dlsym(RTLD_NEXT, "fsync"))(fd); }

int fdatasync(int fd) {
  return ((int (*)(int))dlsym(dlopen("libc.so.6", RTLD_LAZY), "fdatasync"))(fd);
}
