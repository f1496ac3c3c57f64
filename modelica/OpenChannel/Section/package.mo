within OpenChannel;
package Section "Geometry of a trapezoidal section"
end Section;
