#include "config/text_file.hpp"

#include <fmt/format.h>
#include <iconv.h>

#include <cerrno>
#include <cstdio>
#include <memory>
#include <optional>
#include <system_error>

#include "config/input_error.hpp"

namespace tomoloop {
namespace {

using namespace std::string_view_literals;

std::optional<std::string> to_utf8(std::string bytes, const char* encoding) {
  iconv_t converter = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<intptr_t>(converter) == -1) return std::nullopt;
  std::string text(3 * bytes.size(), '\0');
  char* in = bytes.data();
  char* out = text.data();
  size_t in_left = bytes.size();
  size_t out_left = text.size();
  const bool failed = iconv(converter, &in, &in_left, &out, &out_left) == static_cast<size_t>(-1);
  iconv_close(converter);
  if (failed) return std::nullopt;
  return text.substr(0, text.size() - out_left);
}

/// A scanner file starts with a byte-order mark or an ASCII character, so its first bytes tell the encoding.
const char* encoding_of(std::string_view bytes) {
  if (bytes.size() < 4) return "UTF-8";
  if (bytes.starts_with("\0\0"sv)) return "UTF-32BE";
  if (bytes.substr(2, 2) == "\0\0"sv) return "UTF-32LE";
  if (bytes.starts_with("\xFF\xFE") || bytes[1] == '\0') return "UTF-16LE";
  if (bytes.starts_with("\xFE\xFF") || bytes[0] == '\0') return "UTF-16BE";
  return "UTF-8";
}

std::string with_plain_line_ends(std::string_view text) {
  std::string plain;
  for (size_t i = 0; i < text.size(); ++i) {
    if (text.substr(i, 2) != "\r\n") plain += text[i] == '\r' ? '\n' : text[i];
  }
  return plain;
}

}  // namespace

std::string read_text_file(const std::string& path) {
  constexpr size_t kMaxBytes = 1 << 20;
  const std::unique_ptr<FILE, int (*)(FILE*)> file(std::fopen(path.c_str(), "rb"), std::fclose);
  std::string bytes(kMaxBytes + 1, '\0');
  if (file) bytes.resize(std::fread(bytes.data(), 1, bytes.size(), file.get()));
  if (!file || std::ferror(file.get()) != 0) {
    throw InputError(fmt::format("{}: cannot read it: {}.", path, std::generic_category().message(errno)));
  }
  if (bytes.size() > kMaxBytes) throw InputError(path + ": over 1 MiB, which is too large for a scanner file.");
  auto text = to_utf8(bytes, encoding_of(bytes));
  if (!text) text = to_utf8(bytes, "WINDOWS-1252");
  if (!text) throw InputError(path + ": not a text file. Save it as UTF-8.");
  constexpr std::string_view kMark = "\xEF\xBB\xBF";
  return with_plain_line_ends(std::string_view(*text).substr(text->starts_with(kMark) ? kMark.size() : 0));
}

}  // namespace tomoloop
