#include "runtime/file/node_table.hpp"

#include <fcntl.h>
#include <sys/mman.h>

#include "runtime/base/checksum.hpp"
#include "runtime/base/log.hpp"

namespace harl {
namespace {

// The number rises with each change to the layout, since a killed job's table outlives an upgrade.
constexpr std::string_view kTableName = "files1";
constexpr std::size_t kSpacing =
    128 * kKiB;  // of the header and the blocks; a multiple of any page
constexpr std::uint32_t kMostBlocks = 65535;
static_assert(sizeof(Control) <= kSpacing);

constinit std::mutex joining;
constinit std::atomic<NodeTable*> current = nullptr;
constinit bool unavailable = false;

std::uint64_t hash_of(const auto& value) {
  return checksum({reinterpret_cast<const char*>(&value), sizeof value});
}

}  // namespace

// Any holder of the mutex may be killed, so each change takes effect with a single store. At worst
// a block is lost until the table goes.
struct NodeTable::Header {
  RobustMutex mutex;
  Id seed;  // of the blocks' random numbers
  std::uint32_t blocks;
  std::atomic<std::uint32_t> first_free;
  std::atomic<std::uint32_t> taken;  // never too low
  // A key's hash picks a row. A cell holds 16 more bits of the hash and a block's number, from 1.
  using Row = std::array<std::atomic<std::uint32_t>, 32>;
  std::array<Row, 1021> index;

  Row& row_of(const FileKey& key) { return index[hash_of(key) % index.size()]; }
  static std::uint32_t tag_of(const FileKey& key) {
    return static_cast<std::uint32_t>(hash_of(key) >> 48 << 16);
  }
};

NodeTable::NodeTable(SharedMemory memory) : memory_(std::move(memory)) {}

NodeTable* NodeTable::get() {
  static_assert(sizeof(Header) <= kSpacing);
  const std::lock_guard lock(joining);
  if (current != nullptr || unavailable) return current;
  Result<SharedMemory> memory = SharedMemory::join(kTableName, kSpacing, kSpacing, [](void* bytes) {
    static_cast<Header*>(bytes)->mutex.initialise();
    static_cast<Header*>(bytes)->seed = Id::random();
  });
  if (memory) return current = new NodeTable(std::move(*memory));
  unavailable = memory.error().code != EMFILE;
  log::info(text("no shared memory, so each process acts as a node: ", describe(memory.error())));
  return nullptr;
}

bool NodeTable::is_joined() { return current.load() != nullptr; }

void NodeTable::leave() {
  const std::lock_guard lock(joining);
  NodeTable* table = current.exchange(nullptr);
  if (table == nullptr) return;
  table->memory_.leave([&] {
    bool evidence = false;
    table->for_each([&](Control& control) { evidence |= control.writes.show_a_torn_write(); });
    return evidence;
  });
  table->fd_.disinherit();
}

void NodeTable::sweep() {
  SharedMemory::sweep(kTableName);
  get();  // whoever leaves last removes it
}

Result<UniqueFd> NodeTable::sign_in(std::uint64_t process) const {
  UniqueFd fd = HARL_TRY(memory_.open(true));
  HARL_TRY(lock_byte(fd.get(), F_RDLCK, process, false, kTableName));
  return fd;
}

bool NodeTable::is_alive(std::uint64_t process) {
  const Result<HeldFd::Pin> pin = fd_.pin();
  return !pin || bytes_locked(pin->fd(), process, process);
}

Control* NodeTable::block(std::uint32_t number) {
  const std::lock_guard lock(mutex_);
  Control*& control = mapped_[number];
  if (control != nullptr) return control;
  const Result<HeldFd::Pin> pin = fd_.pin();
  void* mapping = !pin ? MAP_FAILED
                       : ::mmap(nullptr, sizeof(Control), PROT_READ | PROT_WRITE, MAP_SHARED,
                                pin->fd(), static_cast<off_t>(number * kSpacing));
  return mapping == MAP_FAILED ? nullptr : control = static_cast<Control*>(mapping);
}

// 0 if there is none.
std::uint32_t NodeTable::take_free_block() {
  Header& table = header();
  if (const std::uint32_t number = table.first_free.load(); number != 0) {
    const Control* control = block(number);
    return control == nullptr ? 0 : table.first_free.exchange(control->next_free);
  }
  const std::uint32_t number = table.blocks + 1;
  if (number > kMostBlocks || !memory_.reserve(number * kSpacing, sizeof(Control))) return 0;
  Control* control = block(number);
  if (control == nullptr) return 0;
  control->initialise();
  return table.blocks = number;
}

NodeTable::Found NodeTable::look_up(const FileKey& key, const Id* file) {
  const std::uint32_t tag = Header::tag_of(key);
  for (const std::atomic<std::uint32_t>& cell : header().row_of(key)) {
    const std::uint32_t number = cell.load() ^ tag;
    Control* control = cell.load() != 0 && number <= kMostBlocks ? block(number) : nullptr;
    if (control != nullptr && control->key == key &&
        (file == nullptr || control->roster.names(*file)))
      return {control, control->instance.load()};
  }
  return {};
}

NodeTable::Found NodeTable::find(const FileKey& key) {
  const std::lock_guard lock(header().mutex);
  return look_up(key, nullptr);
}

NodeTable::Found NodeTable::claim(const FileKey& key, const Id& file) {
  Header& table = header();
  const std::lock_guard lock(table.mutex);
  if (const Found found = look_up(key, &file); found.control != nullptr) return found;
  Header::Row& row = table.row_of(key);
  auto* const cell = std::ranges::find(row, 0U, [](const auto& c) { return c.load(); });
  const std::uint32_t number = cell == row.end() ? 0 : take_free_block();
  if (number == 0) return {};
  Control& control = *block(number);
  ++table.seed.low;
  control.assign(key, file, hash_of(table.seed) | 1);
  table.taken.fetch_add(1);
  cell->store(Header::tag_of(key) | number);
  return {&control, control.instance.load()};
}

void NodeTable::release(Control& control) {
  Header& table = header();
  const std::lock_guard lock(table.mutex);
  const std::uint32_t tag = Header::tag_of(control.key);
  for (std::atomic<std::uint32_t>& cell : table.row_of(control.key)) {
    const std::uint32_t number = cell.load() ^ tag;
    if (cell.load() == 0 || number > kMostBlocks || block(number) != &control) continue;
    cell.store(0);
    control.instance.store(0);
    control.epoch.fetch_add(2);  // for a thread that has not noticed that its process has left
    control.next_free = table.first_free.load();
    table.first_free.store(number);
    table.taken.fetch_sub(1);
  }
}

void NodeTable::for_each(FunctionRef<void(Control&)> visit) {
  std::unique_lock counting(header().mutex);
  const std::uint32_t blocks = header().taken.load() == 0 ? 0 : header().blocks;
  counting.unlock();
  for (std::uint32_t number = 1; number <= blocks; ++number) {
    Control* control = block(number);
    if (control == nullptr || control->instance.load() == 0) continue;
    const std::lock_guard lock(control->roster.mutex);
    if (control->instance.load() != 0) visit(*control);
  }
}

}  // namespace harl
