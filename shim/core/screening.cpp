#include "shim/core/screening.hpp"

#include "runtime/base/checksum.hpp"
#include "runtime/base/files.hpp"
#include "runtime/base/memory.hpp"
#include "runtime/base/section.hpp"
#include "runtime/session/session.hpp"
#include "shim/core/naming.hpp"

namespace harl::shim {
namespace {

constexpr std::uint64_t kAnswerBits = 3;

}  // namespace

void Screening::renew() {
  const Screen* const screen = &session::screen();
  const time_t second = ::time(nullptr);
  if (screen != screen_ || second != second_) last_directory_ = 0;
  screen_ = screen;
  second_ = second;
}

bool Screening::may_be_placed(int directory, const char* path) {
  if (screen_ == nullptr || ::time(nullptr) != second_) return true;
  if (screen_->is_empty()) return false;
  const int saved = errno;
  const bool passes = screen_->passes(path, [&] { return passing_beside(directory, path); });
  errno = saved;
  return passes;
}

// A directory that is renamed keeps its answer until the second is over.
Screen::Passing Screening::passing_beside(int directory, std::string_view path) {
  const std::optional<std::uint64_t> start = identify_start(directory, path);
  if (!start) return Screen::Passing::all;
  const std::string_view named = path.substr(0, path.rfind('/') + 1);
  const std::uint64_t hash = data_checksum(named, *start) & ~kAnswerBits;
  if (const std::uint64_t last = last_directory_; (last & ~kAnswerBits) == hash)
    return static_cast<Screen::Passing>(last & kAnswerBits);

  const Section section;
  const std::string found = has_memory_for(0) ? likely_path(directory, path) : "";
  if (found.empty()) return Screen::Passing::all;
  const Screen::Passing passing = screen_->in_directory(parent_of(found));
  last_directory_ = hash | static_cast<std::uint64_t>(passing);
  return passing;
}

}  // namespace harl::shim
