#include "runtime/base/log.hpp"

#define FMT_HEADER_ONLY
#include <spdlog/logger.h>
#include <spdlog/sinks/base_sink.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <mutex>
#include <set>

#include "runtime/base/checksum.hpp"
#include "runtime/base/text.hpp"

namespace harl::log {
namespace {

// Writes to the descriptor: the program may hold the lock of its `stderr` stream, or buffer it.
class DescriptorSink final : public spdlog::sinks::base_sink<std::mutex> {
  void sink_it_(const spdlog::details::log_msg& message) override {
    const std::string_view words(message.payload.data(), message.payload.size());
    if (message.level >= spdlog::level::warn && !said_.insert(checksum(words)).second) return;
    std::string line = text("harl: ", words);
    std::replace_if(
        line.begin(), line.end(), [](char c) { return c >= 0 && c < ' '; }, '?');
    line += '\n';
    [[maybe_unused]] const ssize_t written = ::write(STDERR_FILENO, line.data(), line.size());
  }
  void flush_() override {}

  std::set<std::uint64_t> said_;
};

spdlog::logger* make_logger() {
  auto* logger = new spdlog::logger("harl", std::make_shared<DescriptorSink>());
  logger->set_level(spdlog::level::warn);
  const char* setting = std::getenv("HARL_LOG");
  if (setting == nullptr || *setting == '\0') return logger;
  std::string name = setting;
  for (char& c : name) c = static_cast<char>(std::tolower(static_cast<unsigned char>(c)));
  const auto level = spdlog::level::from_str(name);
  if (level != spdlog::level::off || name == "off") {
    logger->set_level(level);
  } else {
    logger->log(spdlog::level::warn,
                text("HARL_LOG=", setting, " is not a level; use debug, info, warn, error or off"));
  }
  return logger;
}

constinit std::atomic<bool> muted = false;

void say(spdlog::level::level_enum level, std::string_view message) {
  if (muted.load()) return;
  const int saved = errno;
  static spdlog::logger* const logger = make_logger();  // never freed: I/O goes on during exit
  logger->log(level, spdlog::string_view_t(message.data(), message.size()));
  errno = saved;
}

}  // namespace

void mute() { muted.store(true); }
void debug(std::string_view message) { say(spdlog::level::debug, message); }
void info(std::string_view message) { say(spdlog::level::info, message); }
void warn(std::string_view message) { say(spdlog::level::warn, message); }
void error(std::string_view message) { say(spdlog::level::err, message); }

}  // namespace harl::log
