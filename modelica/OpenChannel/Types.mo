within OpenChannel;
package Types "SI quantities"
  type Length = Real(final quantity="Length", final unit="m");
  type Area = Real(final quantity="Area", final unit="m2");
  type Volume = Real(final quantity="Volume", final unit="m3");
  type Velocity = Real(final quantity="Velocity", final unit="m/s");
  type Acceleration = Real(final quantity="Acceleration", final unit="m/s2");
  type Flow = Real(final quantity="VolumeFlowRate", final unit="m3/s");
  type FlowPerLength = Real(final unit="m2/s");
  type Ratio = Real(final unit="1");
end Types;
