#include "rt/display/page_files.hpp"

namespace tomoloop {
namespace {

#include "page_text.inc"

}  // namespace

std::optional<PageFile> page_file(std::string_view path, const std::string& query) {
  if (path == "/page.css") return PageFile{"text/css; charset=utf-8", kPageStyle};
  if (path == "/page.js") return PageFile{"text/javascript; charset=utf-8", kPageScript};
  if (path != "/") return std::nullopt;
  constexpr std::string_view kQueryField = "?query";
  std::string markup = kPageMarkup;
  for (size_t at = 0; (at = markup.find(kQueryField, at)) != std::string::npos; at += query.size())
    markup.replace(at, kQueryField.size(), query);
  return PageFile{"text/html; charset=utf-8", markup};
}

}  // namespace tomoloop
