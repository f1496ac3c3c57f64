within OpenChannel;
package GateLaw "Functions that the flow laws of gates share"
  extends Icons.Package;
end GateLaw;
