"""Headers as the programs of three makers write them, for a scan of 90 views of 64 x 24 pixels."""

NIKON = """[XTekCT]
Name=part 7
InputSeparator=_
InputDigits=4
InputFolderName=
VoxelsX=64
VoxelSizeX=1.0
SrcToObject=150.0
SrcToDetector=300.0
DetectorPixelsX=64
DetectorPixelsY=24
DetectorPixelSizeX=2.0
DetectorPixelSizeY=2.0
DetectorOffsetX=0.0
DetectorOffsetY=0.0
CentreOfRotationTop=4.6
CentreOfRotationBottom=4.6
WhiteLevel=60000.0
Projections=90
InitialAngle=0.0
AngularStep=4.0
[Xrays]
XraykV=100
"""

SKYSCAN = """[System]
Scanner=SkyScan1272
Camera Pixel Size (um)=1000.0
CameraXYRatio=1.0000
[Acquisition]
Filename Prefix=part 7
Filename Index Length=8
Number Of Files=   91
Number Of Rows=   24
Number Of Columns=   64
Camera binning=2x2
Image Pixel Size (\u00b5m)=1000.000
Object to Source (mm)=150.000
Camera to Source (mm)=300.000
Optical Axis (line)=11.5
Depth (bits)=16
Rotation Step (deg)=4.000
Rotation Direction=CC
Scanning Trajectory=ROUND
Reference Intensity=60000
[Reconstruction]
Filename Prefix=part 7_rec
"""

PHOENIX = """[CalibValue]
NumberImages=18
[Geometry]
FDD=300.00000000
FOD=150.00000000
VoxelSizeX=1.00000000
VoxelSizeY=1.00000000
CalibValue=2.300
cx=31.500
cy=11.500
[CT]
NumberImages=90
StartImg=91
RotationSector=360.00000000
NrImgCmplScan=91
[Image]
DimX=64
DimY=24
FreeRay=60000
[Detector]
PixelsizeX=2.0
NrPixelsX=72
[Helixscan]
Active=0
"""
