within OpenChannel;
package Interfaces "Connectors"
  extends Icons.Package;
end Interfaces;
