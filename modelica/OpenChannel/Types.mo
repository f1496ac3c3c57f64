within OpenChannel;
package Types "SI quantities"
  extends Icons.Package;
  type Time = Real(final quantity="Time", final unit="s") "A time";
  type Length = Real(final quantity="Length", final unit="m") "A length or a depth";
  type Area = Real(final quantity="Area", final unit="m2") "An area";
  type Volume = Real(final quantity="Volume", final unit="m3") "A volume";
  type Velocity = Real(final quantity="Velocity", final unit="m/s") "A velocity";
  type Acceleration = Real(final quantity="Acceleration", final unit="m/s2") "An acceleration";
  type Flow = Real(final quantity="VolumeFlowRate", final unit="m3/s") "A flow of water";
  type FlowPerLength = Real(final unit="m2/s") "A flow per length, or per level";
  type Ratio = Real(final unit="1") "A pure number";
  type Tabulated = Real "A width or a surface area, or its slope or integral: the unit is the caller's";
  type Roughness = Real(min=0) "Manning's n, in s/m^(1/3), which a unit string cannot express";
end Types;
