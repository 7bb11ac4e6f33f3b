#include "shim/mpi/loader.hpp"

#include <dlfcn.h>
#include <link.h>
#include <pthread.h>

#include <atomic>
#include <climits>
#include <cstdio>
#include <cstdlib>
#include <cstring>

#include "runtime/base/log.hpp"
#include "runtime/base/section.hpp"
#include "runtime/base/text.hpp"
#include "runtime/session/session.hpp"
#include "runtime/workspace/paths.hpp"
#include "shim/mpi/file.hpp"
#include "shim/mpi/ranks/roll_call.hpp"

namespace harl::mpi {
namespace {

using Path = std::array<char, PATH_MAX>;

// An ABI is known by a function that its mpi.h names, in a library of the right major version.
struct KnownAbi {
  Abi abi;
  const char* marker;
  const char* version;
  const char* adapter;
};
constexpr std::array<KnownAbi, 2> kAbis = {{
    {Abi::mpich, "MPIR_Dup_fn", ".so.12", "libharl-mpich.so"},
    {Abi::open_mpi, "OMPI_C_MPI_DUP_FN", ".so.40", "libharl-openmpi.so"},
}};

link_map* object_of(const void* address) {
  Dl_info info{};
  void* object = nullptr;
  if (::dladdr1(address, &info, &object, RTLD_DL_LINKMAP) == 0) return nullptr;
  return static_cast<link_map*>(object);
}

// One at a time, because dlopen must not be called from within dl_iterate_phdr.
bool name_of_object(std::size_t index, Path& name) {
  struct Search {
    std::size_t left;
    Path& name;
  } search{index, name};
  const auto visit = [](dl_phdr_info* object, std::size_t /*size*/, void* data) {
    auto& wanted = *static_cast<Search*>(data);
    if (wanted.left-- > 0) return 0;
    std::snprintf(wanted.name.data(), wanted.name.size(), "%s", object->dlpi_name);
    return 1;
  };
  return ::dl_iterate_phdr(visit, &search) != 0;
}

// For an MPI that came with dlopen(RTLD_LOCAL). The object that has it stays loaded from then on.
void* in_local_scopes(const char* name) {
  static constinit std::atomic<void*> known = nullptr;
  const auto look_in = [&](void* scope) {
    void* found = ::dlsym(scope, name);
    return found != nullptr && !in_one_object(found, &kAbis) ? found : nullptr;
  };
  if (void* scope = known.load()) {
    if (void* found = look_in(scope)) return found;
  }
  Path path;
  for (std::size_t index = 1; name_of_object(index, path); ++index) {
    void* scope = ::dlopen(path.data(), RTLD_LAZY | RTLD_NOLOAD);
    if (scope == nullptr) continue;
    if (void* found = look_in(scope)) {
      known.store(scope);
      return found;
    }
    ::dlclose(scope);
  }
  return nullptr;
}

// Without symbolic links, and right even if the program has changed its directory since.
bool path_of_object(const void* address, Path& path) {
  link_map* object = object_of(address);
  if (object == nullptr) return false;
  if (object->l_name[0] == '/') return ::realpath(object->l_name, path.data()) != nullptr;
  const char* name = std::strrchr(object->l_name, '/');
  std::array<char, PATH_MAX + NAME_MAX + 1> loaded{};
  if (name == nullptr || ::dlinfo(object, RTLD_DI_ORIGIN, loaded.data()) != 0) return false;
  std::strncat(loaded.data(), name, NAME_MAX + 1);
  return ::realpath(loaded.data(), path.data()) != nullptr;
}

const KnownAbi* loaded_abi() {
  for (const KnownAbi& abi : kAbis) {
    const void* marker = next_definition(abi.marker);
    Path path;
    if (marker == nullptr || !path_of_object(marker, path)) continue;
    if (std::strstr(std::strrchr(path.data(), '/'), abi.version) != nullptr) return &abi;
  }
  return nullptr;
}

void* open_adapter(const KnownAbi& abi) {
  Path library;
  if (!path_of_object(&kAbis, library)) return nullptr;
  *std::strrchr(library.data(), '/') = '\0';
  for (const char* step : {"", "/mpi"}) {  // as installed, and in the build tree
    std::array<char, PATH_MAX + NAME_MAX> path;
    std::snprintf(path.data(), path.size(), "%s%s/%s", library.data(), step, abi.adapter);
    if (void* adapter = ::dlopen(path.data(), RTLD_NOW | RTLD_LOCAL)) return adapter;
  }
  return nullptr;
}

Lists lists_wanted() {
  const std::string_view word = environment("HARL_MPI_LISTS");
  if (word == "always") return Lists::always;
  if (word == "never") return Lists::never;
  if (!word.empty() && word != "auto") {
    const Section section;
    log::warn(text("HARL_MPI_LISTS=", escape_name(word),
                   " is taken as auto; the other values are always and never"));
  }
  return Lists::automatic;
}

Serve load_adapter() {
  static const Host host = {
      lists_wanted(),         next_definition, variable,   session::TracedFile::now,
      all_ranks_have_adapter, open_file,       open_again, expect_reading};
  const KnownAbi* abi = loaded_abi();
  void* adapter = abi != nullptr ? open_adapter(*abi) : nullptr;
  void* start = adapter != nullptr ? ::dlsym(adapter, kStartAdapter) : nullptr;
  const Serve serve =
      start != nullptr ? reinterpret_cast<StartAdapter>(start)(kBridgeVersion, &host) : nullptr;
  ::dlerror();
  const Section section;
  if (serve != nullptr) {
    log::debug(text("MPI-IO goes through ", abi->adapter));
  } else {
    log::info(text(abi == nullptr
                       ? "this MPI has neither MPICH's ABI nor Open MPI's"
                       : text("no ", abi->adapter, " of this release is beside libharl.so"),
                   ", so MPI-IO is traced and served at the POSIX level"));
  }
  return serve;
}

}  // namespace

bool in_one_object(const void* a, const void* b) { return object_of(a) == object_of(b); }

void* next_definition(const char* name) {
  void* found = ::dlsym(RTLD_NEXT, name);
  return found != nullptr ? found : in_local_scopes(name);
}

void* definition_for(const void* caller, const char* name) {
  if (void* found = ::dlsym(RTLD_NEXT, name)) return found;
  const link_map* object = object_of(caller);
  if (void* scope =
          object != nullptr ? ::dlopen(object->l_name, RTLD_LAZY | RTLD_NOLOAD) : nullptr) {
    void* found = ::dlsym(scope, name);
    ::dlclose(scope);
    if (found != nullptr && !in_one_object(found, &kAbis)) return found;
  }
  return in_local_scopes(name);
}

// The program itself comes first: it may hold a copy that the MPI library then uses too.
void* variable(const char* name) {
  void* found = ::dlsym(RTLD_DEFAULT, name);
  return found != nullptr ? found : in_local_scopes(name);
}

std::optional<Abi> find_abi() {
  const KnownAbi* known = loaded_abi();
  ::dlerror();
  return known != nullptr ? std::optional(known->abi) : std::nullopt;
}

Serve adapter() {
  static constinit pthread_once_t once = PTHREAD_ONCE_INIT;
  static constinit Serve entry = nullptr;
  ::pthread_once(&once, [] { entry = load_adapter(); });
  return entry;
}

}  // namespace harl::mpi
