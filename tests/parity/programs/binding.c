// Code that asks the loader for libc itself. The plugin is found by this program's run path.
#include <dlfcn.h>

#include "probe.h"

static const char kPlugin[] = "libbound-plugin.so";

static void* from(void* handle, const char* name) {
  void* found = handle != NULL ? dlsym(handle, name) : NULL;
  MUST(found != NULL);
  return found;
}

static void write_through(void* plugin, int fd) {
  long (*put)(int, const char*, size_t) = from(plugin, "put");
  SHOW(put(fd, data + 1, kSize)), SHOW(size_of(fd)), SHOW(contents(fd));
  SHOW(fsync(fd)), SHOW(fdatasync(fd));
}

static void deep(void) {
  const int fd = filled("F");
  void* plugin = dlopen(kPlugin, RTLD_LAZY | RTLD_DEEPBIND);
  long (*checksum)(const char*) = from(plugin, "checksum");
  const char* (*home_of_next_mmap)(void) = from(plugin, "home_of_next_mmap");
  SHOW(*(long*)from(plugin, "read_while_loading"));
  SHOW(lseek(fd, 100, SEEK_SET));
  write_through(plugin, fd);
  SHOW(checksum("F"));
  puts(home_of_next_mmap());
  ssize_t (*next_pread)(int, void*, size_t, off_t) = from(RTLD_NEXT, "pread");
  SHOW(next_pread(fd, got, sizeof got, 0));
}

static void handles(void) {
  const int fd = filled("F");
  const char* libraries[] = {"libc.so.6", "libm.so.6", kPlugin};
  for (size_t i = 0; i < COUNT(libraries); ++i) {
    void* handle = dlopen(libraries[i], RTLD_NOW);
    int (*open_it)(const char*, int, ...) = from(handle, "open64");
    ssize_t (*read_it)(int, void*, size_t) = from(handle, "read");
    ssize_t (*write_it)(int, const void*, size_t) = from(handle, "write");
    SHOW(write_it(fd, data + i, kSize));
    const int again = open_it("F", O_RDONLY);
    SHOW(digest(got, SHOW(read_it(again, got, sizeof got))));
    SHOW(close(again));
  }
  void* libc = dlopen("libc.so.6", RTLD_NOW);
  ssize_t (*by_version)(int, void*, size_t, off_t) = dlvsym(libc, "pread", "GLIBC_2.2.5");
  SHOW(digest(got, SHOW(by_version(fd, got, sizeof got, 0))));
  SHOW(fsync(fd)), SHOW(fdatasync(fd));
  SHOW(dlvsym(libc, "pread", "GLIBC_0") == NULL);
  SHOW(dlsym(libc, "MPI_Init") == NULL), SHOW(dlerror() != NULL);
}

static void namespaces(void) {
  const int fd = filled("F");
  void* plugin = dlmopen(LM_ID_NEWLM, kPlugin, RTLD_NOW);
  SHOW(*(long*)from(plugin, "read_while_loading"));
  write_through(plugin, fd);
  write_through(plugin, filled("G"));
}

int main(int argc, char** argv) {
  const struct Case cases[] = {{"deep", deep}, {"handles", handles}, {"namespaces", namespaces}};
  return run_case(cases, COUNT(cases), argv[argc - 1]);
}
