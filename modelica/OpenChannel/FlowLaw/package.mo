within OpenChannel;
package FlowLaw "Flow and head at controls, weirs and outlets"
  extends Icons.Package;
end FlowLaw;
