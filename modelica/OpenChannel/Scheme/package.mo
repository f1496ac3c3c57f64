within OpenChannel;
package Scheme "Terms of the staggered finite-volume scheme"
  extends Icons.Package;
end Scheme;
