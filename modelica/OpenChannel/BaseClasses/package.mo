within OpenChannel;
package BaseClasses "Equations that several models share"
  extends Icons.Package;
end BaseClasses;
