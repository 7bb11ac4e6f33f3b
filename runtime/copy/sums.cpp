#include "runtime/copy/sums.hpp"

#include "runtime/base/clock.hpp"
#include "runtime/format/words.hpp"

namespace harl {
namespace {

constexpr std::uint64_t kMostWindows = 64;
constexpr std::string_view kRecordOfCopy = "the record of a copy";

}  // namespace

Sums::Sums(HeldFd& record, const CopyHeader& header, bool remote, std::string first_window)
    : record_(record),
      header_(header),
      remote_(remote),
      windows_(std::min(header.path_offset() / window_bytes(remote) + 1, kMostWindows)) {
  windows_[0] = {0, monotonic_ns(), std::move(first_window)};
}

Sums::Window& Sums::window_for(std::uint64_t number) { return windows_[number % windows_.size()]; }

void Sums::load(Window& window, std::uint64_t number) {
  const std::uint64_t start = number * window_bytes(remote_);
  window.bytes.resize(std::min(window_bytes(remote_), header_.path_offset() - start));
  const Result<std::size_t> count = record_.pin().and_then([&](const HeldFd::Pin& pin) {
    return read_at(pin.fd(), window.bytes, start, kRecordOfCopy);
  });
  window.bytes.resize(count.value_or(0));
  window.number = number;
  window.read_at = monotonic_ns();
}

std::vector<std::uint64_t> Sums::of(const Blocks& blocks) {
  // Another process may have filled an absent block since. A server is not asked at every miss.
  const std::uint64_t doubted_before = monotonic_ns() - (remote_ ? kSecond / 4 : 0);
  std::vector<std::uint64_t> sums;
  sums.reserve(blocks.size());
  const std::lock_guard lock(mutex_);
  for (const Block& block : blocks) {
    const std::uint64_t offset = CopyHeader::sum_offset(block.index);
    const std::uint64_t number = offset / window_bytes(remote_);
    Window& window = window_for(number);
    const auto stored = [&]() -> std::uint64_t {
      const std::size_t at = offset % window_bytes(remote_);
      if (at + 8 > window.bytes.size()) return 0;
      std::string_view word = std::string_view(window.bytes).substr(at);
      return take(word);
    };
    if (window.number != number || (stored() == 0 && window.read_at < doubted_before))
      load(window, number);
    sums.push_back(stored());
  }
  return sums;
}

Status Sums::put(const Blocks& blocks) {
  const HeldFd::Pin pin = HARL_TRY(record_.pin());
  for (auto block = blocks.begin(); block != blocks.end();) {
    const std::uint64_t first = block->index;
    std::string words;
    for (std::uint64_t next = first; block != blocks.end() && block->index == next; ++block, ++next)
      harl::put(words, header_.sum_of(next, block->data));
    const std::uint64_t start = CopyHeader::sum_offset(first);
    HARL_TRY(write_at(pin.fd(), words, start, kRecordOfCopy));
    const std::lock_guard lock(mutex_);
    for (std::size_t done = 0; done < words.size(); done += 8) {
      const std::uint64_t number = (start + done) / window_bytes(remote_);
      const std::size_t at = (start + done) % window_bytes(remote_);
      if (Window& window = window_for(number); window.number == number) {
        window.bytes.resize(std::max(window.bytes.size(), at + 8));
        window.bytes.replace(at, 8, words, done, 8);
      }
    }
  }
  return {};
}

}  // namespace harl
