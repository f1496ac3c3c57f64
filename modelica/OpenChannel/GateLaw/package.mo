within OpenChannel;
package GateLaw "Flow past a gate"
  extends Icons.Package;
end GateLaw;
