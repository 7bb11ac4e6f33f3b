// A library that does its own I/O, also as it is loaded. See binding.c.
#include <dlfcn.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

long read_while_loading;

// The sum of the file's bytes and its size.
long checksum(const char* name) {
  char bytes[4096];
  struct stat status;
  const int fd = open(name, O_RDONLY);
  long sum = fstat(fd, &status) == 0 ? status.st_size : -1;
  for (ssize_t count = 0; (count = read(fd, bytes, sizeof bytes)) > 0;) {
    while (count > 0) sum += bytes[--count];
  }
  close(fd);
  return sum;
}

// Through a pointer, which the loader binds in another way than a call.
ssize_t (*volatile writer)(int, const void*, size_t) = write;

long put(int fd, const char* bytes, size_t count) { return writer(fd, bytes, count); }

// What a memory hook would rewrite.
const char* home_of_next_mmap(void) {
  Dl_info place;
  return dladdr(dlsym(RTLD_NEXT, "mmap"), &place) != 0 ? place.dli_fname : "nowhere";
}

__attribute__((constructor)) static void load(void) { read_while_loading = checksum("F"); }
