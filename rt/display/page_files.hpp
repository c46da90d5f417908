#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace tomoloop {

struct PageFile {
  std::string_view type;
  std::string content;
};

/// The built-in file at a path, if there is one. `query` is added to the addresses in it.
std::optional<PageFile> page_file(std::string_view path, const std::string& query);

}  // namespace tomoloop
