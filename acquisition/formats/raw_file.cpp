#include "acquisition/formats/raw_file.hpp"

#include <fmt/format.h>

#include <filesystem>
#include <fstream>

#include "config/input_error.hpp"
#include "config/keys.hpp"

namespace tomoloop {
namespace {

class RawFile final : public ImageFile {
 public:
  RawFile(const std::string& path, const RawLayout& layout)
      : path_(path),
        layout_(layout),
        row_bytes_(layout.columns * static_cast<int64_t>(layout.sample->bytes)),
        frame_bytes_(layout.frame_header_bytes + layout.rows * row_bytes_),
        file_(path, std::ios::binary) {
    std::error_code error;
    const auto size = static_cast<int64_t>(std::filesystem::file_size(path, error));
    if (error || !file_) throw InputError(fmt::format("{}: cannot read it as a file of frames.", path));
    const int64_t content = size - layout.header_bytes;
    if (layout.frames > 0) {
      if (content / frame_bytes_ < layout.frames) throw InputError(path + ": the file is cut short.");
    } else if (content <= 0 || content % frame_bytes_ != 0) {
      throw InputError(
          fmt::format("{} has {} bytes, which after {} of header is no whole number of frames of {} ({} x {} of {}). "
                      "See detector.columns and rows, and the raw. keys.",
                      path, size, layout.header_bytes, frame_bytes_, layout.columns, layout.rows, layout.sample->name));
    } else {
      layout_.frames = content / frame_bytes_;
    }
  }

  [[nodiscard]] ImageShape shape() const override { return {layout_.columns, layout_.rows, layout_.sample->type}; }
  [[nodiscard]] int64_t pages() const override { return layout_.frames; }

  void read_rows(int64_t page, RowRange rows, std::byte* pixels) override {
    bytes_.resize(rows.count * row_bytes_);
    file_.seekg(layout_.header_bytes + page * frame_bytes_ + layout_.frame_header_bytes + rows.first * row_bytes_);
    if (!file_.read(reinterpret_cast<char*>(bytes_.data()), std::ssize(bytes_)))
      throw InputError(fmt::format("{}: cannot read frame {}.", path_, page));
    layout_.sample->convert(bytes_.data(), rows.count * layout_.columns, layout_.big_endian,
                            pixels + rows.first * layout_.columns * pixel_bytes(layout_.sample->type));
  }

 private:
  std::string path_;
  RawLayout layout_;
  int64_t row_bytes_;
  int64_t frame_bytes_;
  std::ifstream file_;
  std::vector<std::byte> bytes_;
};

}  // namespace

RawLayout raw_layout(const Settings& settings) {
  RawLayout layout{settings.get<int64_t>("detector.columns", 0),
                   settings.get<int64_t>("detector.rows", 0),
                   find_sample(plain_spelling(settings.get("raw.type", std::string()))),
                   plain_spelling(settings.get("raw.byte_order", std::string())) == "big",
                   settings.get<int64_t>("raw.header_bytes", 0),
                   settings.get<int64_t>("raw.frame_header_bytes", 0)};
  if (settings.get("detector.transpose", false)) std::swap(layout.columns, layout.rows);
  return layout;
}

std::unique_ptr<ImageFile> open_raw(const std::string& path, const RawLayout& layout) {
  if (layout.sample == nullptr || layout.columns == 0 || layout.rows == 0)
    throw InputError(path + ": raw frames need detector.columns, detector.rows and raw.type, such as \"uint16\".");
  return std::make_unique<RawFile>(path, layout);
}

}  // namespace tomoloop
