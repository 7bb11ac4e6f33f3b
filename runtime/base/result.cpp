#include "runtime/base/result.hpp"

#include <cstring>

#include "runtime/base/text.hpp"

namespace harl {
namespace {

// Unlike strerror, this neither allocates nor loads a message catalogue.
std::string_view reason(int code) {
  const char* words = ::strerrordesc_np(code);
  return words != nullptr ? words : "unknown error";
}

}  // namespace

Failure fail(int code, std::string message) { return Failure(Error{code, std::move(message)}); }

Failure fail_errno(std::string_view action, std::string_view path) {
  const int code = errno;
  return fail(code, text("cannot ", action, " ", path, ": ", reason(code)));
}

std::string describe(const Error& error) {
  return error.message.empty() ? std::string(reason(error.code)) : error.message;
}

}  // namespace harl
