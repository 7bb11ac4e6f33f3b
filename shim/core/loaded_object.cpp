#include "shim/core/loaded_object.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <span>

namespace harl::shim {
namespace {

constexpr ElfW(Half) kHiddenVersion = 0x8000;

// The words that DT_GNU_HASH begins with. A filter, the buckets and the chains follow.
enum : std::size_t { kBuckets, kFirstHashed, kFilterWords, kFilterShift, kHeaderWords };

bool are_equal(const char* one, const char* other) {
  for (; *one == *other; ++one, ++other) {
    if (*one == '\0') return true;
  }
  return false;
}

std::uint32_t gnu_hash_of(const char* name) {
  std::uint32_t hash = 5381;
  for (; *name != '\0'; ++name) hash = hash * 33 + static_cast<unsigned char>(*name);
  return hash;
}

// A plain function or a variable.
bool has_address(const LoadedObject::Symbol& symbol) {
  const int type = ELF64_ST_TYPE(symbol.st_info);
  return symbol.st_shndx != SHN_UNDEF && (type == STT_FUNC || type == STT_OBJECT);
}

// As the loader has mapped it; -1 if the address is not in the library at `base`.
int protection_at(ElfW(Addr) base, ElfW(Addr) address) {
  const auto* header = reinterpret_cast<const ElfW(Ehdr)*>(base);
  const auto* segments = reinterpret_cast<const ElfW(Phdr)*>(base + header->e_phoff);
  for (const auto& segment : std::span(segments, header->e_phnum)) {
    if (segment.p_type != PT_LOAD || address - base - segment.p_vaddr >= segment.p_memsz) continue;
    return PROT_READ | ((segment.p_flags & PF_W) != 0 ? PROT_WRITE : 0) |
           ((segment.p_flags & PF_X) != 0 ? PROT_EXEC : 0);
  }
  return -1;
}

}  // namespace

LoadedObject::LoadedObject(const link_map* map) : base_(map->l_addr) {
  const ElfW(Dyn)* soname = nullptr;
  for (const auto* entry = map->l_ld; entry != nullptr && entry->d_tag != DT_NULL; ++entry) {
    // The loader has added the base, except where the table is read-only, as the vDSO's is.
    const ElfW(Addr) address = entry->d_un.d_ptr + (entry->d_un.d_ptr < base_ ? base_ : 0);
    if (entry->d_tag == DT_SYMTAB) symbols_ = reinterpret_cast<Symbol*>(address);
    if (entry->d_tag == DT_STRTAB) strings_ = reinterpret_cast<const char*>(address);
    if (entry->d_tag == DT_VERSYM) versions_ = reinterpret_cast<const ElfW(Half)*>(address);
    if (entry->d_tag == DT_GNU_HASH) gnu_hash_ = reinterpret_cast<const std::uint32_t*>(address);
    if (entry->d_tag == DT_HASH) old_hash_ = reinterpret_cast<const std::uint32_t*>(address);
    if (entry->d_tag == DT_SONAME) soname = entry;
  }
  if (soname != nullptr) soname_ = strings_ + soname->d_un.d_val;
}

const link_map* LoadedObject::own() {
  const link_map* map = _r_debug.r_map;
  while (map != nullptr && map->l_ld != _DYNAMIC) map = map->l_next;
  return map;
}

const link_map* LoadedObject::next_with(const char* name) {
  for (const link_map* map = own(); map != nullptr && map->l_next != nullptr; map = map->l_next) {
    if (LoadedObject(map->l_next).function(name) != nullptr) return map->l_next;
  }
  return nullptr;
}

void* LoadedObject::next_symbol(const char* name) {
  const link_map* const map = next_with(name);
  return map != nullptr ? LoadedObject(map).function(name) : nullptr;
}

void LoadedObject::walk_bucket(std::uint32_t bucket, FunctionRef<void(Symbol&)> act) const {
  const std::uint32_t* buckets =
      gnu_hash_ + kHeaderWords + 2 * std::size_t{gnu_hash_[kFilterWords]};
  const std::uint32_t* chains = buckets + gnu_hash_[kBuckets];
  for (std::uint32_t index = buckets[bucket]; index != 0; ++index) {
    if (has_address(symbols_[index])) act(symbols_[index]);
    if ((chains[index - gnu_hash_[kFirstHashed]] & 1) != 0) break;
  }
}

void LoadedObject::walk_all(FunctionRef<void(Symbol&)> act) const {
  if (gnu_hash_ != nullptr) {
    for (std::uint32_t bucket = 0; bucket < gnu_hash_[kBuckets]; ++bucket) walk_bucket(bucket, act);
  } else if (old_hash_ != nullptr) {
    for (Symbol& symbol : std::span(symbols_, old_hash_[1])) {
      if (has_address(symbol)) act(symbol);
    }
  }
}

void LoadedObject::for_each_version(const char* name, FunctionRef<void(Symbol&)> act) const {
  const auto if_named = [&](Symbol& symbol) {
    if (are_equal(strings_ + symbol.st_name, name)) act(symbol);
  };
  if (gnu_hash_ == nullptr || gnu_hash_[kBuckets] == 0) return walk_all(if_named);
  walk_bucket(gnu_hash_of(name) % gnu_hash_[kBuckets], if_named);
}

void* LoadedObject::function(const char* name) const {
  void* found = nullptr;
  for_each_version(name, [&](const Symbol& symbol) {
    if (versions_ == nullptr || (versions_[&symbol - symbols_] & kHiddenVersion) == 0)
      found = reinterpret_cast<void*>(base_ + symbol.st_value);
  });
  return found;
}

void LoadedObject::for_each_function(FunctionRef<void(const char*)> act) const {
  walk_all([&](const Symbol& symbol) { act(strings_ + symbol.st_name); });
}

bool LoadedObject::redirect(Symbol& symbol, void* address) const {
  const auto at = reinterpret_cast<ElfW(Addr)>(&symbol.st_value);
  void* const page = reinterpret_cast<void*>(at - at % static_cast<ElfW(Addr)>(::getpagesize()));
  const int protection = protection_at(base_, at);
  if (protection < 0 || ::mprotect(page, 1, protection | PROT_WRITE) != 0) return false;
  // Another thread may be looking it up.
  __atomic_store_n(&symbol.st_value, reinterpret_cast<ElfW(Addr)>(address) - base_,
                   __ATOMIC_RELAXED);
  ::mprotect(page, 1, protection);
  return true;
}

}  // namespace harl::shim
