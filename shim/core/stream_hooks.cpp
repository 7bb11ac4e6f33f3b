#include "shim/core/stream_hooks.hpp"

#include <link.h>
#include <sys/mman.h>

#include <cstdio>
#include <cstdlib>
#include <set>

#include "runtime/base/log.hpp"
#include "shim/core/loaded_object.hpp"
#include "shim/core/serve.hpp"

namespace harl::shim {
namespace {

// Five neighbouring slots of glibc's struct _IO_jump_t.
struct Slots {
  ssize_t (*read)(FILE*, void*, ssize_t);
  ssize_t (*write)(FILE*, const void*, ssize_t);
  off_t (*seek)(FILE*, off_t, int);
  int (*close)(FILE*);
  int (*stat)(FILE*, void*);
  friend bool operator==(const Slots&, const Slots&) = default;
};
constexpr std::size_t kFirstSlot = 14;

constinit Slots original = {};

ssize_t stream_read(FILE* stream, void* buffer, ssize_t count) {
  const iovec vector{buffer, static_cast<std::size_t>(count)};
  return serve({stream->_fileno, Direction::read, &vector, 1},
               [&] { return original.read(stream, buffer, count); });
}

ssize_t stream_write(FILE* stream, const void* data, ssize_t count) {
  if (!sampling::is_unseen(stream->_fileno) && !find_for_write(stream->_fileno))
    return original.write(stream, data, count);
  ssize_t done = 0;
  while (done < count) {
    const ssize_t put = ::write(stream->_fileno, static_cast<const char*>(data) + done,
                                static_cast<std::size_t>(count - done));
    if (put < 0) {
      stream->_flags |= _IO_ERR_SEEN;
      break;
    }
    done += put;
  }
  if (stream->_offset >= 0) stream->_offset += done;
  return done;
}

off_t stream_seek(FILE* stream, off_t offset, int whence) {
  return peek(stream->_fileno) ? ::lseek(stream->_fileno, offset, whence)
                               : original.seek(stream, offset, whence);
}

int stream_close(FILE* stream) {
  sampling::forget(stream->_fileno);
  if (!peek(stream->_fileno)) return original.close(stream);
  int state = 0;
  ::pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
  const int closed = ::close(stream->_fileno);
  ::pthread_setcancelstate(state, nullptr);
  return closed;
}

int stream_stat(FILE* stream, void* status) {
  return peek(stream->_fileno) ? ::fstat(stream->_fileno, static_cast<struct stat*>(status))
                               : original.stat(stream, status);
}

std::uintptr_t page_of(std::uintptr_t address) {
  return address & ~(static_cast<std::uintptr_t>(::getpagesize()) - 1);
}

// Whether the loader has made this page read-only after relocation.
bool is_protected(std::uintptr_t page) {
  const auto check = [](dl_phdr_info* object, std::size_t /*size*/, void* wanted) {
    for (const auto& segment : std::span(object->dlpi_phdr, object->dlpi_phnum)) {
      const std::uintptr_t start = object->dlpi_addr + segment.p_vaddr;
      const std::uintptr_t at = *static_cast<std::uintptr_t*>(wanted);
      if (segment.p_type == PT_GNU_RELRO && page_of(start) <= at &&
          at < page_of(start + segment.p_memsz))
        return 1;
    }
    return 0;
  };
  return ::dl_iterate_phdr(check, &page) == 1;
}

bool overwrite(const std::array<Slots*, 2>& tables) {
  std::set<std::uintptr_t> pages;
  for (Slots* slots : tables) {
    pages.insert(page_of(reinterpret_cast<std::uintptr_t>(slots)));
    pages.insert(page_of(reinterpret_cast<std::uintptr_t>(slots + 1) - 1));
  }
  std::erase_if(pages, std::not_fn(is_protected));
  const auto protect = [&](int access) {
    return std::ranges::all_of(pages, [&](std::uintptr_t page) {
      return ::mprotect(reinterpret_cast<void*>(page), 1, access) == 0;
    });
  };
  if (!protect(PROT_READ | PROT_WRITE)) return false;
  for (Slots* slots : tables)
    *slots = {stream_read, stream_write, stream_seek, stream_close, stream_stat};
  protect(PROT_READ);
  return true;
}

template <class Function>
void fetch(Function& function, const char* name) {
  function = reinterpret_cast<Function>(LoadedObject::next_symbol(name));
}

// Without dlsym, which may call malloc: an allocator that is starting may be what called us.
bool hook() {
  fetch(original.read, "_IO_file_read");
  fetch(original.write, "_IO_file_write");
  fetch(original.seek, "_IO_file_seek");
  fetch(original.close, "_IO_file_close");
  fetch(original.stat, "_IO_file_stat");
  std::array<Slots*, 2> tables = {};
  for (std::size_t i = 0; i < tables.size(); ++i) {
    auto* table = static_cast<void**>(
        LoadedObject::next_symbol(i == 0 ? "_IO_file_jumps" : "_IO_wfile_jumps"));
    if (table == nullptr) return false;
    tables[i] = reinterpret_cast<Slots*>(table + kFirstSlot);
    if (*tables[i] != original) return false;
  }
  return overwrite(tables);
}

}  // namespace

bool hook_streams() {
  const Section section;
  static const bool hooked = [] {
    const bool done = hook();
    if (!done) log::info("this libc's streams cannot be redirected, so they get plain files");
    return done;
  }();
  return hooked;
}

}  // namespace harl::shim
