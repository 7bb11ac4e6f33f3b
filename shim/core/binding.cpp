#include "shim/core/binding.hpp"

#include <dlfcn.h>

#include <algorithm>
#include <map>

#include "runtime/base/log.hpp"
#include "runtime/session/session.hpp"
#include "shim/core/loaded_object.hpp"
#include "shim/core/opening.hpp"

namespace harl::shim {
namespace {

// The functions that libc's symbols led to before serve_deep_binding(). Complete once it is set.
using Originals = std::map<std::string_view, void*>;
constinit std::atomic<const Originals*> originals = nullptr;

bool is_one_of(const LoadedObject& object, std::initializer_list<std::string_view> prefixes) {
  const std::string_view soname = object.soname();
  return std::ranges::any_of(prefixes,
                             [&](std::string_view one) { return soname.starts_with(one); });
}

// Before 2.34 it is several libraries.
bool is_glibc(const LoadedObject& object) {
  return is_one_of(object, {"libc.so.", "libpthread.so.", "librt.so.", "libdl.so.", "libutil.so."});
}

bool calls_the_kernel(const LoadedObject& object) {
  return is_glibc(object) || is_one_of(object, {"libaio.so.", "liburing"});
}

// Calls act(map) in the order of loading, until it returns false. Nothing is unloaded meanwhile.
void for_each_object(FunctionRef<bool(const link_map*)> act) {
  const auto walk = [](dl_phdr_info* /*first*/, std::size_t /*size*/, void* given) {
    const link_map* map = _r_debug.r_map;
    while (map != nullptr && (*static_cast<decltype(act)*>(given))(map)) map = map->l_next;
    return 1;
  };
  ::dl_iterate_phdr(walk, &act);
}

const link_map* object_at(const void* address) {
  Dl_info unused;
  void* map = nullptr;
  const bool is_known = ::dladdr1(address, &unused, &map, RTLD_DL_LINKMAP) != 0;
  return is_known ? static_cast<const link_map*>(map) : nullptr;
}

// Calls act(map) for each object that wraps the function, this one too, in the order in which a
// call passes them.
void for_each_wrapper(const char* name, FunctionRef<void(const link_map*)> act) {
  for_each_object([&](const link_map* map) {
    const LoadedObject object(map);
    if (object.function(name) == nullptr) return true;
    if (calls_the_kernel(object)) return false;
    act(map);
    return true;
  });
}

// Such an object would be called back for ever if it were given our wrapper.
bool is_called_by_our_wrapper(const link_map* caller, const char* name) {
  bool is_behind_us = false;
  bool found = false;
  for_each_wrapper(name, [&](const link_map* map) {
    is_behind_us = is_behind_us || map == LoadedObject::own();
    found = found || (is_behind_us && map == caller);
  });
  return found;
}

// Whether RTLD_NEXT leads the caller to a wrapper before it comes to libc.
bool has_wrapper_ahead(const link_map* caller, const char* name) {
  bool found = false;
  for_each_wrapper(name, [&](const link_map* map) {
    for (map = map->l_prev; map != nullptr && !found; map = map->l_prev) found = map == caller;
  });
  return found;
}

void* original_of(const char* name) {
  const Originals* known = originals.load();
  if (known == nullptr) return nullptr;
  const auto found = known->find(name);
  return found != known->end() ? found->second : nullptr;
}

std::vector<LoadedObject> parts_of_glibc() {
  std::vector<LoadedObject> parts;
  for_each_object([&](const link_map* map) {
    if (const LoadedObject object(map); is_glibc(object)) parts.push_back(object);
    return true;
  });
  return parts;
}

bool redirect_glibc() {
  const LoadedObject own(LoadedObject::own());
  const std::vector<LoadedObject> parts = parts_of_glibc();
  auto* const before = new Originals;
  own.for_each_function([&](const char* name) {
    for (const LoadedObject& part : parts) {
      if (void* function = part.function(name)) before->emplace(name, function);
    }
  });
  originals.store(before);
  bool is_complete = !before->empty();
  own.for_each_function([&](const char* name) {
    for (const LoadedObject& part : parts) {
      part.for_each_version(name, [&](LoadedObject::Symbol& symbol) {
        is_complete = is_complete && part.redirect(symbol, own.function(name));
      });
    }
  });
  return is_complete;
}

void give_up(std::string_view on_what) {
  static constinit std::atomic<bool> has_given_up = false;
  if (has_given_up.exchange(true)) return;
  keep_all_plain(Route::handed_over);
  const Section section;
  if (const std::optional<std::string> placed = session::find_placed_file()) {
    log::warn(text(on_what, " cannot read or write placed files, such as ", escape_name(*placed),
                   "; run `harl restore` on those that it opens"));
  }
}

}  // namespace

void serve_deep_binding() {
  look_up_all();
  const bool is_served = [] {
    const Section section;
    static const bool redirected = redirect_glibc();
    return redirected;
  }();
  if (!is_served) give_up("on this system, a library that is loaded with RTLD_DEEPBIND");
}

void give_up_on_foreign_libc() { give_up("a library that is loaded with dlmopen"); }

bool has_glibc_next(const char* name) {
  const link_map* const next = LoadedObject::next_with(name);
  return next != nullptr && is_glibc(LoadedObject(next));
}

void* corrected_symbol(void* handle, const char* name, const void* caller,
                       FunctionRef<void*()> ask_loader) {
  if (handle == RTLD_DEFAULT || name == nullptr) return nullptr;
  if (handle == RTLD_NEXT) {
    // Other wrappers find libc in this way, and so do MPI's memory hooks, which rewrite its code.
    void* const original = original_of(name);
    return original == nullptr || has_wrapper_ahead(object_at(caller), name) ? nullptr : original;
  }
  const link_map* const own = LoadedObject::own();
  void* const ours = own != nullptr ? LoadedObject(own).function(name) : nullptr;
  if (ours == nullptr || session::is_off()) return nullptr;
  void* const found = ask_loader();
  if (is_called_by_our_wrapper(object_at(caller), name))
    return found == ours ? original_of(name) : nullptr;
  Lmid_t space = LM_ID_BASE;
  const link_map* const definer = found != nullptr ? object_at(found) : nullptr;
  const bool is_bypass = definer != nullptr && calls_the_kernel(LoadedObject(definer)) &&
                         ::dlinfo(handle, RTLD_DI_LMID, &space) == 0 && space == LM_ID_BASE;
  return is_bypass ? ours : nullptr;
}

}  // namespace harl::shim
