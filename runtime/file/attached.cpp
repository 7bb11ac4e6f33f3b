#include "runtime/file/attached.hpp"

#include <map>

namespace harl {
namespace {

struct Attached {
  using Key = std::tuple<Id, std::uint64_t, std::uint64_t>;  // and the pointer's device and inode
  std::mutex mutex;
  std::map<Key, std::weak_ptr<PlacedFile>> files;
  std::size_t tidy_at = 16;
};

Attached& attached() {
  static auto* const instance = new Attached;
  return *instance;
}

}  // namespace

std::shared_ptr<PlacedFile> recall(const Id& file, const FileKey& key) {
  std::unique_lock lock(attached().mutex);
  const auto found = attached().files.find({file, key.device, key.inode.number});
  return found == attached().files.end() ? nullptr : found->second.lock();
}

void remember(const std::shared_ptr<PlacedFile>& file, const FileKey& key) {
  Attached& all = attached();
  const std::lock_guard lock(all.mutex);
  all.files[{file->record().file, key.device, key.inode.number}] = file;
  if (all.files.size() < all.tidy_at) return;
  std::erase_if(all.files, [](const auto& entry) { return entry.second.expired(); });
  all.tidy_at = 2 * all.files.size() + 16;
}

void for_each_attached(FunctionRef<void(PlacedFile&)> visit) {
  std::vector<std::shared_ptr<PlacedFile>> files;
  {
    const std::lock_guard lock(attached().mutex);
    for (const auto& [key, weak] : attached().files) {
      if (auto file = weak.lock()) files.push_back(std::move(file));
    }
  }
  for (const auto& file : files) visit(*file);
}

void forget_attached() {
  const std::lock_guard lock(attached().mutex);
  attached().files.clear();
}

}  // namespace harl
