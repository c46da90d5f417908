#include "rt/volume_file.hpp"

#include <algorithm>
#include <filesystem>

#include "config/input_error.hpp"
#include "rt/json_lines.hpp"

namespace tomoloop {

VolumeFile::VolumeFile(ScanFileNames names, Scanner scanner) : names_(std::move(names)), scanner_(std::move(scanner)) {
  check_volume_path(names_.pattern());
}

ScanFileNames VolumeFile::names_beside(const std::string& name) const {
  constexpr size_t kLongestName = 200;  // a file system's 255, less the scan's number and endings
  const auto is_unfit = [](unsigned char c) { return c < 0x20 || c == 0x7F || c == '/' || c == '\\'; };
  if (name.empty() || name.size() > kLongestName || name.starts_with('.') || std::ranges::any_of(name, is_unfit))
    throw InputError("output is a file's name of up to 200 bytes, without a folder or a leading dot.");
  const std::string path = std::filesystem::path(pattern()).replace_filename(name);
  check_volume_path(path);
  return {path, false};
}

template <class Step>
void VolumeFile::attempt(Step step) {
  if (!error_.empty()) return;
  try {
    step();
  } catch (const std::exception& error) {
    error_ = error.what();
    has_failed_ = true;
    writer_.reset();
  }
}

void VolumeFile::add_slice(uint32_t scan, const SliceInfo& info, std::span<const float> pixels) {
  attempt([&] {
    if (!writer_) {
      file_ = names_.next(scan);
      writer_ = create_volume(*format_of(pattern()), file_->partial(), facts_for(scanner_, info.z_mm), scanner_.dicom);
    }
    writer_->append(pixels, info.views_missing);
  });
}

void VolumeFile::end_scan(ScanReport& report) {
  if (report.slices == 0) return;
  attempt([&] {
    std::exchange(writer_, nullptr)->close(scan_event(report));
    report.file = file_->put_in_place();
  });
  report.add_error(std::exchange(error_, {}));
}

}  // namespace tomoloop
