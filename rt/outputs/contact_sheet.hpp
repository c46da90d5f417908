#pragma once

#include "rt/engine/output.hpp"
#include "rt/outputs/output_names.hpp"

namespace tomoloop {

/// Writes a PNG of a scan: twelve evenly spaced slices, and below them, with z running down, the middle x-z plane,
/// the middle y-z plane, and the highest values along y and along x.
class ContactSheet final : public Output {
 public:
  /// The scan must have a planned end. Throws InputError.
  ContactSheet(ScanFileNames names, const Scanner& scanner);

  void add_slice(uint32_t scan, const SliceInfo& info, std::span<const float> pixels) override;
  void end_scan(ScanReport& report) override;
  void check_scanner(const Scanner& scanner) const override;
  void change_scanner(const Scanner& scanner) override;

 private:
  struct Panel {
    int columns = 0;
    std::vector<float> values;
  };

  void write(const std::string& path) const;

  ScanFileNames names_;
  Volume volume_;
  int64_t planned_ = 0;
  std::vector<Panel> slices_;
  std::array<Panel, 4> sides_;
};

}  // namespace tomoloop
