// Errors as values.
#pragma once

#include <cerrno>
#include <string>
#include <string_view>
#include <tl/expected.hpp>
#include <utility>

namespace harl {

struct Error {
  int code = EIO;       // what a program sees in errno
  std::string message;  // what a person reads: the file, the cause, the remedy; may be empty
};

template <class T>
using Result = tl::expected<T, Error>;
using Status = Result<void>;
using Failure = tl::unexpected<Error>;

// Without a message, this is an outcome that a plain file gives too, and nothing is logged.
Failure fail(int code, std::string message = {});

// "cannot ACTION PATH: reason", with the code taken from errno.
Failure fail_errno(std::string_view action, std::string_view path);

// The message, or the system's words for the code if there is none.
std::string describe(const Error& error);

namespace detail {
template <class T>
T take(Result<T>& result) {
  return std::move(*result);
}
inline void take(Status& /*status*/) {}
}  // namespace detail

}  // namespace harl

// Yields the value of a Result, or returns its error from the enclosing function.
#define HARL_TRY(...)                                                       \
  ({                                                                        \
    auto harl_tried = (__VA_ARGS__);                                        \
    if (!harl_tried) return ::harl::Failure(std::move(harl_tried.error())); \
    ::harl::detail::take(harl_tried);                                       \
  })
