// A preload that alters a slot of the stream table, as a libc with another layout would show it.
#include <dlfcn.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

enum { kStatSlot = 18 };

static int (*original)(FILE*, void*);

static int other_stat(FILE* stream, void* status) { return original(stream, status); }

__attribute__((constructor)) static void alter(void) {
  void** slot = (void**)dlsym(RTLD_NEXT, "_IO_file_jumps") + kStatSlot;
  void* page = (void*)((uintptr_t)slot & -(uintptr_t)getpagesize());
  if (mprotect(page, 1, PROT_READ | PROT_WRITE) != 0) _exit(1);
  original = *slot;
  *slot = other_stat;
}
