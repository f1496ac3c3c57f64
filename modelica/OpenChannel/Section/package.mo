within OpenChannel;
package Section "Geometry of a trapezoidal section"
  extends Icons.Package;
end Section;
