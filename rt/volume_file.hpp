#pragma once

#include <atomic>
#include <optional>

#include "acquisition/hdf5.hpp"
#include "acquisition/tiff_file.hpp"
#include "rt/output.hpp"

namespace tomoloop {

constexpr const char* kVolumeData = "/exchange/data";

enum class FileFormat { tiff, hdf5 };

/// The format that `path` asks for. Throws InputError if there is none, or if no file can be made there.
FileFormat check_output_path(const std::string& path);

/// The name that a file has until it is whole.
std::string partial_name(const std::string& path);

/// Writes each scan's slices to a TIFF or HDF5 file. An error ends that scan's file, and goes into its report.
class VolumeFile final : public Output {
 public:
  /// `{scan}` in `pattern` becomes the scan's number. Only a name without it replaces an existing file, and only for
  /// the first scan; otherwise "-2", "-3", ... is added. Throws as `check_output_path` does.
  VolumeFile(std::string pattern, const Scanner& scanner);

  /// Whether any scan's file has failed. For any thread.
  [[nodiscard]] bool has_failed() const noexcept { return has_failed_; }

  void add_slice(uint32_t scan, const SliceInfo& info, std::span<const float> pixels) override;
  void end_scan(ScanReport& report) override;
  void change_scanner(const Scanner& scanner) override { scanner_ = scanner; }

 private:
  void open(uint32_t scan);
  void close(const ScanReport& report);

  template <class Step>
  void attempt(Step step);

  std::string pattern_;
  Scanner scanner_;
  FileFormat format_;
  int64_t files_ = 0;
  std::string path_;
  std::string error_;
  double first_slice_mm_ = 0;
  std::optional<TiffWriter> tiff_;
  std::optional<Hdf5Writer> hdf5_;
  std::atomic<bool> has_failed_ = false;
};

}  // namespace tomoloop
