#include "acquisition/formats/png_file.hpp"

#include <fmt/format.h>
#include <png.h>

#include <array>
#include <csetjmp>
#include <cstdio>

#include <fstream>

#include "config/input_error.hpp"

namespace tomoloop {
namespace {

/// One pass over a file. libpng's simplified reader would apply gamma, which must not touch counts.
class PngDecoder {
 public:
  explicit PngDecoder(const std::string& path)
      : path_(path),
        file_(std::fopen(path.c_str(), "rb"), std::fclose),
        png_(png_create_read_struct(PNG_LIBPNG_VER_STRING, this, on_error, [](png_structp, png_const_charp) {})),
        info_(png_create_info_struct(png_)) {}
  PngDecoder(const PngDecoder&) = delete;
  PngDecoder& operator=(const PngDecoder&) = delete;
  ~PngDecoder() { png_destroy_read_struct(&png_, &info_, nullptr); }

  ImageShape read_header() {
    if (!file_) fail("it cannot be opened");
    guarded([&] {
      png_init_io(png_, file_.get());
      png_read_info(png_, info_);
    });
    if ((png_get_color_type(png_, info_) & PNG_COLOR_MASK_COLOR) != 0)
      fail("it is in colour, and a detector's frames are grey");
    return {png_get_image_width(png_, info_), png_get_image_height(png_, info_),
            png_get_bit_depth(png_, info_) == 16 ? PixelType::u16 : PixelType::u8};
  }

  void read_pixels(const ImageShape& shape, std::byte* pixels) {
    if (read_header() != shape) fail("it has changed since it was opened");
    std::vector<png_bytep> rows(shape.rows);
    for (size_t row = 0; row < rows.size(); ++row) {
      rows[row] = reinterpret_cast<png_bytep>(pixels + row * shape.columns * pixel_bytes(shape.type));
    }
    guarded([&] {
      png_set_packing(png_);
      png_set_strip_alpha(png_);
      png_set_swap(png_);
      png_read_image(png_, rows.data());
    });
  }

 private:
  static void on_error(png_structp png, png_const_charp message) {
    auto& error = static_cast<PngDecoder*>(png_get_error_ptr(png))->error_;
    std::snprintf(error.data(), error.size(), "%s", message);
    png_longjmp(png, 1);
  }

  /// libpng reports errors by a long jump, so `work` must own nothing.
  template <class Work>
  void guarded(Work work) {
    if (setjmp(png_jmpbuf(png_)) != 0) fail(error_.data());
    work();
  }

  [[noreturn]] void fail(std::string_view cause) const {
    throw InputError(fmt::format("{}: cannot read it as a PNG: {}.", path_, cause));
  }

  std::string path_;
  std::unique_ptr<FILE, int (*)(FILE*)> file_;
  std::array<char, 128> error_ = {};
  png_structp png_;
  png_infop info_;
};

class PngFile final : public ImageFile {
 public:
  explicit PngFile(const std::string& path) : path_(path), shape_(PngDecoder(path).read_header()) {}

  [[nodiscard]] ImageShape shape() const override { return shape_; }
  [[nodiscard]] int64_t pages() const override { return 1; }
  void read_rows(int64_t /*page*/, RowRange /*rows*/, std::byte* pixels) override {
    PngDecoder(path_).read_pixels(shape_, pixels);
  }

 private:
  std::string path_;
  ImageShape shape_;
};

}  // namespace

std::unique_ptr<ImageFile> open_png(const std::string& path) { return std::make_unique<PngFile>(path); }

std::vector<uint8_t> encode_png(int columns, std::span<const uint8_t> pixels) {
  png_image image{};
  image.version = PNG_IMAGE_VERSION;
  image.width = columns;
  image.height = pixels.size() / columns;
  image.format = PNG_FORMAT_GRAY;
  png_alloc_size_t size = PNG_IMAGE_PNG_SIZE_MAX(image);
  std::vector<uint8_t> bytes(size);
  if (png_image_write_to_memory(&image, bytes.data(), &size, 0, pixels.data(), 0, nullptr) == 0)
    throw std::runtime_error(fmt::format("Cannot make a PNG: {}.", image.message));
  bytes.resize(size);
  return bytes;
}

void write_png(const std::string& path, int columns, std::span<const uint8_t> pixels) {
  const std::vector<uint8_t> bytes = encode_png(columns, pixels);
  std::ofstream file(path, std::ios::binary);
  if (!file.write(reinterpret_cast<const char*>(bytes.data()), std::ssize(bytes)).flush())
    throw std::runtime_error(fmt::format("{}: cannot write it: {}.", path, std::generic_category().message(errno)));
}

}  // namespace tomoloop
