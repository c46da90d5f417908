#include "acquisition/formats/file_list.hpp"

#include <glob.h>

#include <algorithm>
#include <filesystem>
#include <span>

#include "acquisition/formats/image_formats.hpp"
#include "config/input_error.hpp"
#include "config/keys.hpp"

namespace tomoloop {
namespace {

namespace fs = std::filesystem;

/// Removes the leading run of digits from `text`, and returns it without its leading zeros.
std::string_view take_number(std::string_view& text) {
  const std::string_view digits = text.substr(0, text.find_first_not_of("0123456789"));
  text.remove_prefix(digits.size());
  return digits.substr(std::min(digits.find_first_not_of('0'), digits.size()));
}

std::vector<std::string> images_in(const std::string& folder) {
  std::vector<std::string> files;
  std::vector<std::string> raw_files;
  std::error_code error;
  for (const fs::directory_entry& entry : fs::directory_iterator(folder, error)) {
    const bool hidden = entry.path().filename().string().starts_with('.');
    if (!hidden && is_image_name(entry.path())) files.push_back(entry.path());
    if (!hidden && is_raw_name(entry.path())) raw_files.push_back(entry.path());
  }
  if (files.empty()) files = raw_files;
  if (files.empty())
    throw InputError(folder + ": " + (error ? error.message() : "no TIFF, PNG or raw files in this folder") + '.');
  return files;
}

std::vector<std::string> matches_of(const std::string& pattern) {
  glob_t found{};
  glob(pattern.c_str(), GLOB_NOSORT, nullptr, &found);
  const std::span paths(found.gl_pathv, found.gl_pathc);
  std::vector<std::string> files(paths.begin(), paths.end());
  globfree(&found);
  if (files.empty()) throw InputError(pattern + ": no such file or folder, and no file matches it as a glob.");
  return files;
}

}  // namespace

bool in_natural_order(std::string_view a, std::string_view b) {
  const bool as_text = a < b;
  const auto digit = [](char c) { return c >= '0' && c <= '9'; };
  while (!a.empty() && !b.empty()) {
    if (digit(a[0]) && digit(b[0])) {
      const std::string_view m = take_number(a);
      const std::string_view n = take_number(b);
      if (m != n) return m.size() != n.size() ? m.size() < n.size() : m < n;
    } else if (a[0] != b[0]) {
      return a < b;
    } else {
      a.remove_prefix(1);
      b.remove_prefix(1);
    }
  }
  return a.size() != b.size() ? a.empty() : as_text;
}

std::string extension_of(const std::string& path) { return plain_spelling(fs::path(path).extension().string()); }

bool has_extension(const std::string& path, std::span<const std::string_view> extensions) {
  const std::string extension = extension_of(path);
  return !extension.empty() && std::ranges::count(extensions, extension) > 0;
}

std::vector<std::string> list_files(const std::string& pattern) {
  std::error_code error;
  const fs::file_status status = fs::status(pattern, error);
  if (exists(status) && !is_directory(status)) return {pattern};
  std::vector<std::string> files = is_directory(status) ? images_in(pattern) : matches_of(pattern);
  std::ranges::sort(files, in_natural_order);
  return files;
}

}  // namespace tomoloop
